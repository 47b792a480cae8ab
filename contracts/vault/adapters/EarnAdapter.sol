// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IERC4626} from "@openzeppelin/contracts/interfaces/IERC4626.sol";
import {IVault} from "../IVault.sol";
import {Adapter} from "./Adapter.sol";
import {PositionAdapter} from "./PositionAdapter.sol";

/// Deposits in ERC-4626 vaults. A market goes by the address of that vault.
contract EarnAdapter is PositionAdapter {
    constructor(IVault served) Adapter(served) {}

    function kind() external pure returns (string memory) {
        return "earn";
    }

    function _deposit(address asset, address token, uint256 amount) internal override approving(asset, token, amount) {
        IERC4626(token).deposit(amount, address(VAULT));
    }

    function _withdraw(address, address token) internal override {
        IERC4626(token).redeem(_inHand(token), address(VAULT), address(this));
    }

    /// The vault's own shares cannot be a position, since each would be priced by the other.
    function _describe(address id) internal view override returns (address, address) {
        require(id.code.length > 0 && id != VAULT.shares(), NotAMarket(id));
        try IERC4626(id).asset() returns (address asset) {
            return (asset, id);
        } catch {
            revert NotAMarket(id);
        }
    }

    /// Net of any fee for leaving.
    function _worth(address token, uint256 tokens) internal view override returns (uint256) {
        return IERC4626(token).previewRedeem(tokens);
    }

    function _tokensFor(address token, uint256 assets) internal view override returns (uint256) {
        return IERC4626(token).previewWithdraw(assets);
    }
}
