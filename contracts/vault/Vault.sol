// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {Ownable} from "@openzeppelin/contracts/access/Ownable.sol";
import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {Multicall} from "@openzeppelin/contracts/utils/Multicall.sol";
import {EnumerableSet} from "@openzeppelin/contracts/utils/structs/EnumerableSet.sol";
import {IVaultAdapter, Plan} from "./IVaultAdapter.sol";
import {IVaultModule} from "./IVaultModule.sol";
import {IVaultShares} from "./IVaultShares.sol";
import {VaultAccess} from "./VaultAccess.sol";
import {VaultAssets} from "./VaultAssets.sol";
import {VaultPayments} from "./VaultPayments.sol";
import {VaultTimelock} from "./VaultTimelock.sol";

/// A treasury that delegates can spend from but cannot drain. It answers to `IVault`. Value leaves in four ways: a
/// reserved payment, an adapter's action, a redemption and the owner's withdrawal. It never gives an approval.
contract Vault is VaultPayments, Multicall {
    using EnumerableSet for EnumerableSet.AddressSet;
    using SafeERC20 for IERC20;

    uint256 private constant MOST_INTEGRATIONS = 16;

    string public name;
    mapping(address adapter => bool) public isEnabled;
    /// Disabled ones too, whose positions are valued until they are written off.
    EnumerableSet.AddressSet private _integrations;

    event Acted(address indexed caller, address indexed adapter, address indexed give, uint256 amount, uint256 got);
    event Withdrawn(address indexed token, address indexed to, uint256 indexed amount);

    error IntegrationNotEnabled(address adapter);
    error NotPermitted(address account, address adapter, uint256 permission);
    error ForeignModule(address module);
    error TooLittleReceived(uint256 got, uint256 atLeast);
    error InsufficientBalance(address token, uint256 amount, uint256 held);
    error ShareholdersFunds();

    /// With no `firstPayees`, anyone may be paid.
    constructor(
        string memory vaultName,
        address firstOwner,
        address base,
        address shareToken,
        uint32 delay,
        address[] memory firstPayees
    ) Ownable(firstOwner) VaultTimelock(delay) VaultAssets(base, shareToken) VaultAccess(firstPayees) {
        if (shareToken != address(0)) _requireOwnModule(shareToken);
        name = vaultName;
    }

    function enableIntegration(address adapter) external {
        _requireOwnModule(adapter);
        if (!_widen(Topic.Module, adapter)) return;
        _integrations.add(adapter);
        require(_integrations.length() <= MOST_INTEGRATIONS, ListFull(MOST_INTEGRATIONS));
        isEnabled[adapter] = true;
    }

    function disableIntegration(address adapter) external {
        _narrow(Topic.Module, adapter);
        isEnabled[adapter] = false;
    }

    /// Disables an adapter and stops valuing its positions.
    function writeOffIntegration(address adapter) external {
        if (!_widen(Topic.Module, adapter)) return;
        _integrations.remove(adapter);
        isEnabled[adapter] = false;
    }

    /// Changes the policy of an adapter or the terms of the shares, behind the timelock.
    function configure(address module, bytes calldata change) external {
        _requireOwnModule(module);
        if (_widen(Topic.Module, module)) IVaultModule(module).configure(change);
    }

    /// Tightens them at once, and cancels what was queued for the module.
    function restrict(address module, bytes calldata change) external {
        _requireOwnModule(module);
        _narrow(Topic.Module, module);
        IVaultModule(module).restrict(change);
    }

    /// Runs one action of an adapter. Its policy binds the owner too; the spending limits bind only delegates.
    function act(address adapter, bytes calldata action) external whenNotPaused nonReentrant returns (uint256 got) {
        bool byOwner = msg.sender == owner();
        if (!byOwner) _requireDelegate(msg.sender);
        require(isEnabled[adapter], IntegrationNotEnabled(adapter));
        Plan memory plan = IVaultAdapter(adapter).plan(action);
        require(isPermitted(msg.sender, adapter, plan.permission), NotPermitted(msg.sender, adapter, plan.permission));
        _checkTokens(IVaultAdapter(adapter), plan);

        _send(plan.give, adapter, plan.amount);
        uint256 before = plan.get == address(0) ? 0 : _balance(plan.get);
        uint256 cost = IVaultAdapter(adapter).perform(action);
        if (plan.get != address(0)) got = _balance(plan.get) - before;
        require(got >= plan.atLeast, TooLittleReceived(got, plan.atLeast));
        if (cost > 0 && !byOwner) _spend(msg.sender, cost);
        emit Acted(msg.sender, adapter, plan.give, plan.amount, got);
    }

    /// Any token, paused or not. To take what is reserved too, pause first.
    function withdraw(address token, address to, uint256 amount) external onlyOwner nonReentrant {
        require(shares == address(0) || !IVaultShares(shares).hasHolders(), ShareholdersFunds());
        _send(token, to, amount);
        emit Withdrawn(token, to, amount);
    }

    function payOut(address to, uint256 amount) external nonReentrant {
        require(msg.sender == shares, NotAuthorized(msg.sender));
        _send(baseAsset, to, amount);
    }

    function integrations() external view returns (address[] memory) {
        return _integrations.values();
    }

    function grossAssets() external view nonReentrantView returns (uint256 total) {
        for (uint256 i = 0; i < _assets.length(); ++i) {
            address asset = _assets.at(i);
            total += valueOf(asset, _balance(asset));
        }
        for (uint256 i = 0; i < _integrations.length(); ++i) {
            total += IVaultAdapter(_integrations.at(i)).positionsValue();
        }
    }

    function _send(address token, address to, uint256 amount) private {
        if (token == baseAsset) {
            _requireAvailable(amount);
        } else {
            uint256 held = _balance(token);
            require(amount <= held, InsufficientBalance(token, amount, held));
        }
        IERC20(token).safeTransfer(to, amount);
    }

    /// A removed asset may still be sold for an allowed one, and a position in it may still be closed.
    function _checkTokens(IVaultAdapter adapter, Plan memory plan) private view {
        bool closes = adapter.isPosition(plan.give);
        if (isAllowedAsset(plan.get)) {
            require(closes || isListedAsset(plan.give), AssetNotAllowed(plan.give));
        } else if (closes) {
            require(isListedAsset(plan.get), AssetNotAllowed(plan.get));
        } else {
            require(isAllowedAsset(plan.give), AssetNotAllowed(plan.give));
            // A token that is listed here has been removed, and being a position does not bring it back.
            bool opens = adapter.isPosition(plan.get) && !isListedAsset(plan.get);
            require(plan.get == address(0) || opens, AssetNotAllowed(plan.get));
        }
    }

    function _requireOwnModule(address module) private view {
        _requireContract(module);
        require(IVaultModule(module).vault() == address(this), ForeignModule(module));
    }
}
