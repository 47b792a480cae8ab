// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

/// The part of Chainlink's aggregator that a vault reads. The answer is one whole token's price in the base asset.
interface IPriceFeed {
    function decimals() external view returns (uint8);

    function latestRoundData()
        external
        view
        returns (uint80 roundId, int256 answer, uint256 startedAt, uint256 updatedAt, uint80 answeredInRound);
}
